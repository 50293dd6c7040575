function [is_peak, prominences] = islocalmax(y, varargin)
  % Which samples of a vector are local maxima, called as in MATLAB. A flat top counts at its
  % centre. The options are MinProminence, MinSeparation (in samples) and MaxNumExtrema.
  if ~isvector(y) || ~isreal(y)
    error('islocalmax: only real vectors are supplied');
  end
  defaults = struct('minprominence', 0, 'minseparation', 0, 'maxnumextrema', Inf);
  options = read_options('islocalmax', defaults, varargin);
  samples = (1:numel(y))';
  [first, last] = flat_topped_peaks(y(:));
  at = floor((first + last) / 2);
  prominences = zeros(size(y));
  for n = 1:numel(at)
    prominences(first(n):last(n)) = prominence_and_width(y(:), samples, first(n));
  end
  at = at(prominences(at) >= options.minprominence);
  if options.minseparation > 0
    at = keep_apart(at, prominences(:), samples, options.minseparation);
  end
  [~, order] = sort(prominences(at), 'descend');
  is_peak = false(size(y));
  is_peak(at(order(1:min(end, options.maxnumextrema)))) = true;
end
