function [is_dip, prominences] = islocalmin(y, varargin)
  % Which samples of a vector are local minima; see islocalmax.
  [is_dip, prominences] = islocalmax(-y, varargin{:});
end
