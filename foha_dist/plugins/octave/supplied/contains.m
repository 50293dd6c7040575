function found = contains(texts, patterns)
  % Whether text, or each text of a cell, holds any of the patterns.
  holds = @(text) any(cellfun(@(each) ~isempty(strfind(text, each)), cellstr(patterns)));
  found = cellfun(holds, cellstr(texts));
end
