function angles = esprit(X, positions, spacing, D, shift)
  % ESPRIT for evenly spaced sensors. X is sensors x snapshots; the angles are in degrees.
  % The option `shift` is how many sensors apart the two subarrays are.
  %
  % foha run jobs/quickstart.yaml --plugin examples/esprit.m --out results/esprit \
  %     --set arrays=ula --set estimators=esprit,music --set sources=4
  if nargin < 5
    shift = 1;
  end
  gaps = diff(positions);
  if any(gaps ~= gaps(1))
    error('the sensors must be evenly spaced');
  end
  [vectors, ~] = svd(X * X');
  signal = vectors(:, 1:D);
  steps = angle(eig(signal(1:end - shift, :) \ signal(1 + shift:end, :)));
  angles = asind(max(-1, min(1, steps / (2 * pi * spacing * gaps(1) * shift))));
end
