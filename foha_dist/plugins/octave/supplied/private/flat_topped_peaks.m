function [first, last] = flat_topped_peaks(y)
  % Return the first and last index of each run of equal samples that is above both neighbours.
  starts = find([true; y(2:end) ~= y(1:end - 1)]);
  levels = y(starts);
  runs = 1 + find(levels(2:end - 1) > levels(1:end - 2) & levels(2:end - 1) > levels(3:end));
  first = starts(runs(:));
  last = starts(runs(:) + 1) - 1;
end
