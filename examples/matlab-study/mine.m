function [angles, extras] = mine(X, positions, spacing, D)
  addpath(fullfile(fileparts(mfilename('fullpath')), 'lib'));
  [doa, extras.gap_db] = min_norm(conj(X * X'), positions * spacing, D);
  angles = rad2deg(doa);
end
