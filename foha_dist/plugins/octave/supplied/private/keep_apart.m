function at = keep_apart(at, rank, x, distance)
  % Going from the highest `rank` down, drop each peak within `distance` of one that is kept.
  [~, order] = sort(rank(at), 'descend');
  kept = true(size(at));
  for n = order(:)'
    if kept(n)
      kept(abs(x(at) - x(at(n))) <= distance) = false;
      kept(n) = true;
    end
  end
  at = at(kept);
end
