function x = wrapTo180(x)
  % Wrap degrees into [-180, 180]. Positive odd multiples of 180 give 180.
  x = wrapped(x, 180);
end
