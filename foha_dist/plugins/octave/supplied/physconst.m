function value = physconst(name)
  % A physical constant, in SI units.
  switch validatestring(name, {'LightSpeed', 'Boltzmann', 'EarthRadius'})
    case 'LightSpeed'
      value = 299792458;
    case 'Boltzmann'
      value = 1.380649e-23;
    otherwise
      value = 6371000;
  end
end
