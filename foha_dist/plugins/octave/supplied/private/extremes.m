function [values, places] = extremes(caller, direction, A, k, varargin)
  % The first k of A along a dimension, when it is sorted in `direction` with NaN last.
  % Complex numbers are ordered by magnitude, and equal ones keep their order.
  dim = max([1, find(size(A) ~= 1, 1)]);
  if ~isempty(varargin) && isnumeric(varargin{1})
    dim = varargin{1};
    varargin(1) = [];
  end
  options = read_options(caller, struct('comparisonmethod', 'auto'), varargin);
  method = validatestring(options.comparisonmethod, {'auto', 'real', 'abs'});
  if strcmp(method, 'abs') || (strcmp(method, 'auto') && ~isreal(A))
    key = double(abs(A));
  else
    key = double(real(A));
  end
  if strcmp(direction, 'descend')
    key = -key;  % a rising sort puts NaN last
  end
  [~, places] = sort(key, dim);
  first = repmat({':'}, 1, max(ndims(A), dim));
  first{dim} = 1:min(k, size(A, dim));
  places = places(first{:});
  subscripts = cell(size(first));
  [subscripts{:}] = ind2sub(size(places), reshape(1:numel(places), size(places)));
  subscripts{dim} = places;
  values = reshape(A(sub2ind(size(A), subscripts{:})), size(places));
end
