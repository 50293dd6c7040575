function [values, places] = mink(A, k, varargin)
  % The k smallest elements and their indices, smallest first, called as in MATLAB.
  [values, places] = extremes('mink', 'ascend', A, k, varargin{:});
end
