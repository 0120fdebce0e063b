version: "2"

run:
  tests: true

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unparam
    - usetesting
    - wastedassign
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    govet:
      enable-all: true
      disable: [fieldalignment, shadow]
  exclusions:
    rules:
      # Closing what was only read, and printing to a terminal, have no error worth handling.
      - linters: [errcheck]
        source: 'defer \S+\.Close\(\)$|defer os\.RemoveAll\(|defer syscall\.Close\(|fmt\.Fprint'
      # Templates that others have written call these by their names.
      - linters: [revive, staticcheck]
        path: internal/rules/bootenv/
        text: 'Url|Api|Uuid|Id '

formatters:
  enable: [gofumpt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/bootproof/bootproof]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
