site_name: bnbqcqp
theme: readthedocs
strict: true
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_root_heading: true
            show_if_no_docstring: true
            inherited_members: true
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - Manual:
      - manual/tutorial.md
      - manual/from-pepit.md
      - manual/design.md
      - manual/long-methods.md
      - manual/rates.md
      - manual/closed-forms.md
      - manual/proofs.md
      - manual/optimality-proofs.md
      - manual/verification.md
      - manual/modelling.md
      - manual/editing.md
      - manual/interop.md
      - manual/solving.md
      - manual/long-runs.md
  - Reference:
      - reference/api-bnbqcqp.md
      - reference/api-pep-models.md
      - reference/options.md
      - reference/classes.md
      - reference/formats.md
      - reference/verification-cases.md
      - reference/proof-format.md
      - reference/optimality-format.md
      - reference/bounds.md
      - reference/benchmarks.md
  - Internals:
      - internals/architecture.md
      - internals/search.md
      - internals/toolkit.md
      - internals/lifting.md
      - internals/presolve.md
      - internals/heuristics.md
      - internals/linear-relaxation.md
      - internals/shor-relaxation.md
      - internals/sparse-relaxation.md
      - internals/cover-relaxation.md
      - internals/worst-cases.md
      - internals/lower-bounds.md
      - internals/exact-proofs.md
      - internals/verification.md
