# The hooks run the tools of the active environment, which has the dev extra, so they agree with CI.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^sktime_bin/.*\.py$
        pass_filenames: false
      - id: lint-imports
        name: import layers
        entry: lint-imports --no-cache
        language: system
        files: ^(sktime_bin/.*\.py|pyproject\.toml)$
        pass_filenames: false
      - id: quick-tests
        name: quick tests
        entry: pytest -q -n 2 -m quick
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
default_install_hook_types: [pre-commit, pre-push]
default_stages: [pre-commit]
