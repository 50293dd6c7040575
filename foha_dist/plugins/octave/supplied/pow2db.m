function decibels = pow2db(power)
  % Power to decibels.
  if any(real(power(:)) < 0)
    error('pow2db: the power must not be negative');
  end
  decibels = 10 * log10(power);
end
