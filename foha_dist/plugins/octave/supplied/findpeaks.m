function [heights, places, widths, prominences] = findpeaks(y, varargin)
  % Local maxima of a vector, called as in MATLAB:
  %
  %   [heights, places, widths, prominences] = findpeaks(y, x or rate, 'Name', value, ...)
  %
  % A peak is above both its neighbours, so neither end is one. A flat top counts at its first
  % sample. The options are NPeaks, SortStr, MinPeakHeight, MinPeakProminence, Threshold,
  % MinPeakDistance, MinPeakWidth, MaxPeakWidth and WidthReference (halfprom only).
  if ~isnumeric(y) || ~isvector(y) || numel(y) < 3
    error('findpeaks: the data must be a vector of at least 3 numbers');
  end
  if any(imag(y) ~= 0)
    error('findpeaks: the data must be real; take abs() or real() of it');
  end
  is_row = isrow(y);
  y = real(y(:));
  x = (1:numel(y))';
  if ~isempty(varargin) && isnumeric(varargin{1})
    if isscalar(varargin{1})
      x = (x - 1) / varargin{1};
    else
      x = varargin{1}(:);
    end
    if numel(x) ~= numel(y) || any(diff(x) <= 0)
      error('findpeaks: the locations must rise, and be as many as the data');
    end
    varargin(1) = [];
  end
  defaults = struct('npeaks', Inf, 'sortstr', 'none', 'minpeakheight', -Inf, ...
                    'minpeakprominence', 0, 'threshold', 0, 'minpeakdistance', 0, ...
                    'minpeakwidth', 0, 'maxpeakwidth', Inf, 'widthreference', 'halfprom', ...
                    'annotate', 'peaks');
  options = read_options('findpeaks', defaults, varargin);
  if ~strcmpi(options.widthreference, 'halfprom')
    error('findpeaks: only the WidthReference ''halfprom'' is supplied');
  end

  at = flat_topped_peaks(y);
  at = at(y(at) > options.minpeakheight);
  at = at(y(at) - max(y(at - 1), y(at + 1)) >= options.threshold | isinf(y(at)));
  widths = zeros(size(y));
  prominences = zeros(size(y));
  if nargout > 2 || options.minpeakprominence > 0 || options.minpeakwidth > 0 ...
      || options.maxpeakwidth < Inf
    for n = at(:)'
      [prominences(n), widths(n)] = prominence_and_width(y, x, n);
    end
    at = at(prominences(at) >= options.minpeakprominence);
    at = at(widths(at) >= options.minpeakwidth & widths(at) <= options.maxpeakwidth);
  end
  if options.minpeakdistance > 0
    at = keep_apart(at, y, x, options.minpeakdistance);
  end
  direction = validatestring(options.sortstr, {'none', 'ascend', 'descend'});
  if ~strcmp(direction, 'none')
    [~, order] = sort(y(at), direction);
    at = at(order);
  end
  at = at(1:min(end, options.npeaks));

  shape = [numel(at), 1];
  if is_row
    shape = [1, numel(at)];
  end
  heights = reshape(y(at), shape);
  places = reshape(x(at), shape);
  widths = reshape(widths(at), shape);
  prominences = reshape(prominences(at), shape);
end
