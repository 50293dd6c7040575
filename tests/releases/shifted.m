function angles = shifted(X, positions, spacing, D, shift)
  % ESPRIT on a uniform array. This text is part of stored point ids, so it never changes.
  if nargin < 5
    shift = 1;
  end
  [vectors, ~] = svd(X * X');
  rotation = vectors(1:end - shift, 1:D) \ vectors(1 + shift:end, 1:D);
  angles = asind(angle(eig(rotation)) / (2 * pi * spacing * shift));
end
