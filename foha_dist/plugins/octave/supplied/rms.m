function level = rms(x, varargin)
  % The root mean square, along the dimension that `mean` would take.
  level = sqrt(mean(abs(x) .^ 2, varargin{:}));
end
