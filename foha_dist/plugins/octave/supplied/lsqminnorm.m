function x = lsqminnorm(A, b, varargin)
  % The least-squares solution of A x = b that has the least norm. A tolerance may follow.
  x = pinv(A, varargin{:}) * b;
end
