function power = db2pow(decibels)
  % Decibels to power.
  power = 10 .^ (decibels / 10);
end
