"""The experiments of arXiv:2210.04297, as a table and figures. The same as `platoon reproduce`.

python baselines/reproduce_paper.py --out paper-results
"""

import sys

from platoon_env.cli import main

if __name__ == "__main__":
    sys.exit(main(["reproduce", *sys.argv[1:]]))
