"""One module per public function, each a short script: parse, plan, run, label."""
