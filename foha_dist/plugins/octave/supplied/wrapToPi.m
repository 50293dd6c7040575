function x = wrapToPi(x)
  % Wrap radians into [-pi, pi]. Positive odd multiples of pi give pi.
  x = wrapped(x, pi);
end
