function [prominence, width] = prominence_and_width(y, x, at)
  % Measure the peak y(at) of the column y, whose samples are at x.
  %
  % On each side, take the lowest sample before a higher one or the end. The prominence is the
  % peak's height above the higher of those two. The width is measured half of that below the
  % peak, between linear interpolations.
  left = max([0; find(y(1:at - 1) > y(at), 1, 'last')]) + 1;
  right = min([numel(y) + 1; at + find(y(at + 1:end) > y(at), 1)]) - 1;
  prominence = y(at) - max(min(y(left:at)), min(y(at:right)));
  if isinf(prominence)
    width = (x(at + 1) - x(at - 1)) / 2;
    return;
  end
  level = y(at) - prominence / 2;
  before = left - 1 + find(y(left:at) <= level, 1, 'last');
  after = at - 1 + find(y(at:right) <= level, 1);
  crossing = @(low, high) x(low) + (x(high) - x(low)) * (level - y(low)) / (y(high) - y(low));
  width = crossing(after, after - 1) - crossing(before, before + 1);
end
