function [values, places] = maxk(A, k, varargin)
  % The k largest elements and their indices, largest first, called as in MATLAB.
  [values, places] = extremes('maxk', 'descend', A, k, varargin{:});
end
