function decibels = mag2db(magnitude)
  % Magnitude to decibels. A negative one gives NaN.
  magnitude(real(magnitude) < 0) = NaN;
  decibels = 20 * log10(magnitude);
end
