version: "2"
linters:
  default: standard
  enable:
    - copyloopvar
    - durationcheck
    - errorlint
    - gocritic
    - intrange
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usetesting
    - wastedassign
  settings:
    errcheck:
      # Closing a listener cannot lose anything.
      exclude-functions: ["(net.Listener).Close"]
    staticcheck:
      dot-import-whitelist: [github.com/fairway-net/fairway/internal/test/kerneltest]
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: redefines-builtin-id
        - name: unreachable-code
        - name: unused-parameter
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/fairway-net/fairway]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
