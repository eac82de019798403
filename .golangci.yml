version: "2"

run:
  tests: true
  # No timeout: .ci/run lints at the lowest priority, so the linter may wait for the tests.

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - usestdlibvars
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      rules:
        library:
          files:
            - "**/local/**"
            - "**/remote/**"
            - "**/versioning/**"
            - "**/invalidation/**"
            - "**/tiered/*.go"
            - "**/tiered/internal/engine/**"
            - "!$test"
          deny:
            - { pkg: database/sql, desc: the library compiles in no database code }
            - { pkg: github.com/prometheus, desc: metrics clients belong in an adapter package }
            - { pkg: go.opentelemetry.io, desc: metrics clients belong in an adapter package }
            - { pkg: github.com/alicebob, desc: test code stays out of the library }
            - { pkg: github.com/stretchr, desc: test code stays out of the library }
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
