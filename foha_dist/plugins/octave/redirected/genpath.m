function folders = genpath(folder, varargin)
  % Octave's own, on the frozen copy of any folder that belongs to the plugin.
  folders = builtin('genpath', in_workspace(folder), varargin{:});
end
