function [doa, gap] = min_norm(R, d, K)
  % A study as its author might have left it: the minimum-norm method, for K sources and sensors
  % at d wavelengths. It has the other phase sign, and gives radians.
  theta = linspace(-pi / 2, pi / 2, 3601);
  [U, S] = svd(R);
  w = U(:, K + 1:end) * U(1, K + 1:end)';
  level = -pow2db(abs(w' * exp(-2i * pi * d * sin(theta))) .^ 2);
  [~, doa] = findpeaks(level, theta, 'SortStr', 'descend', 'NPeaks', K);
  gap = pow2db(S(K, K) / S(K + 1, K + 1));
end
