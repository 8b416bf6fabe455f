import matplotlib
from hypothesis import settings
from pymor.core.logger import set_log_levels

matplotlib.use('Agg')
set_log_levels({'pymor': 'WARNING'})
settings.register_profile('seeded', derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile('seeded')
