function decibels = db(x, kind)
  % A voltage in decibels or, with 'power', a power.
  if nargin > 1 && strcmp(validatestring(kind, {'voltage', 'power'}), 'power')
    decibels = pow2db(x);
  else
    decibels = 20 * log10(abs(x));
  end
end
