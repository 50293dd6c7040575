function folders = genpath(folder, varargin)
  % Octave's own, on the frozen copy of any folder that belongs to the plugin. It leaves out the
  % plugins that results folders keep, whose old helpers would hide the present ones.
  top = in_workspace(folder);
  folders = builtin('genpath', top, varargin{:});
  kept = '[\\/]plugins[\\/][0-9a-f]{20}([\\/]|$)';
  each = ostrsplit(folders, pathsep());
  is_kept = cellfun(@(one) ~isempty(regexp(one(numel(top):end), kept, 'once')), each);
  if any(is_kept)
    folders = strjoin(each(~is_kept), pathsep());
  end
end
