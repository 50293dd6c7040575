function magnitude = db2mag(decibels)
  % Decibels to magnitude.
  magnitude = 10 .^ (decibels / 20);
end
