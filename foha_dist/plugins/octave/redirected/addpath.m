function varargout = addpath(varargin)
  % Octave's own, on the frozen copy of any folder that belongs to the plugin.
  % That copy lacks the folders in which nothing is reached, so their absence is no warning.
  given = cellfun(@(each) in_workspace(each), varargin, 'UniformOutput', false);
  report_folders(given);
  [message, id] = lastwarn();
  [varargout{1:nargout}] = builtin('addpath', given{:});
  lastwarn(message, id);
end
