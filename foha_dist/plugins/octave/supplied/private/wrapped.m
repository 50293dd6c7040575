function x = wrapped(x, half)
  % Bring what lies outside [-half, half] inside it, by whole periods of 2 half.
  outside = abs(x) > half;
  x(outside) = x(outside) - 2 * half * sign(x(outside)) .* ceil((abs(x(outside)) - half) / (2 * half));
end
