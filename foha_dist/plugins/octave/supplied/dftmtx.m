function F = dftmtx(n)
  % The n x n matrix of the discrete Fourier transform.
  F = fft(full(eye(n)));
end
