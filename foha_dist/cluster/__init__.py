"""Start-up, driver, workers, aggregator and the Jobs API. The only importer of Ray."""
