function varargout = cd(varargin)
  % Octave's own, on the frozen copy of any folder that belongs to the plugin.
  given = cellfun(@(each) in_workspace(each), varargin, 'UniformOutput', false);
  report_folders(given);
  [varargout{1:nargout}] = builtin('cd', given{:});
end
