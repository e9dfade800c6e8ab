version: "2"
run:
  timeout: 15m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      # A rule with an allow list names all that its files may import of this module.
      rules:
        internal-base:
          list-mode: lax
          files:
            - "${config-path}/internal/base/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
          deny: &rest-of-module
            - pkg: github.com/shardmint/shardmint/
              desc: it is not below this package; see Packages in docs/spec/architecture.md
        internal-protocol:
          list-mode: lax
          files:
            - "${config-path}/internal/protocol/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/
            - github.com/shardmint/shardmint/actors
            - github.com/shardmint/shardmint/network
          deny: *rest-of-module
        internal-apps:
          list-mode: lax
          files:
            - "${config-path}/internal/apps/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/internal/apps/
            - github.com/shardmint/shardmint/apps/
          deny: *rest-of-module
        crypto:
          list-mode: lax
          files:
            - "${config-path}/crypto/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
          deny: *rest-of-module
        wire:
          list-mode: lax
          files:
            - "${config-path}/wire/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/wire
          deny: *rest-of-module
        crossshard:
          list-mode: lax
          files:
            - "${config-path}/crossshard/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
          deny: *rest-of-module
        actors:
          list-mode: lax
          files:
            - "${config-path}/actors/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/actors
          deny: *rest-of-module
        network:
          list-mode: lax
          files:
            - "${config-path}/network/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/netaddr
            - github.com/shardmint/shardmint/network
          deny: *rest-of-module
        config:
          list-mode: lax
          files:
            - "${config-path}/config/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/membership/seating
            - github.com/shardmint/shardmint/internal/protocol/netaddr
            - github.com/shardmint/shardmint/config
          deny: *rest-of-module
        apps:
          list-mode: lax
          files:
            - "${config-path}/apps/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/
            - github.com/shardmint/shardmint/apps/
          deny: *rest-of-module
        consensus:
          list-mode: lax
          files:
            - "${config-path}/consensus/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/
            - github.com/shardmint/shardmint/actors
            - github.com/shardmint/shardmint/network
            - github.com/shardmint/shardmint/config
            - github.com/shardmint/shardmint/consensus
          deny: *rest-of-module
        ledger:
          list-mode: lax
          files:
            - "${config-path}/ledger/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/
            - github.com/shardmint/shardmint/actors
            - github.com/shardmint/shardmint/network
            - github.com/shardmint/shardmint/config
            - github.com/shardmint/shardmint/ledger
          deny: *rest-of-module
        mainthread:
          list-mode: lax
          files:
            - "${config-path}/mainthread/**"
            - "!${config-path}/mainthread/internal/headertest/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/
            - github.com/shardmint/shardmint/actors
            - github.com/shardmint/shardmint/network
            - github.com/shardmint/shardmint/config
            - github.com/shardmint/shardmint/mainthread
          deny: *rest-of-module
        light:
          list-mode: lax
          files:
            - "${config-path}/light/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/
            - github.com/shardmint/shardmint/actors
            - github.com/shardmint/shardmint/network
            - github.com/shardmint/shardmint/config
            - github.com/shardmint/shardmint/mainthread
            - github.com/shardmint/shardmint/light
          deny: *rest-of-module
        shard:
          list-mode: lax
          files:
            - "${config-path}/shard/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/
            - github.com/shardmint/shardmint/actors
            - github.com/shardmint/shardmint/network
            - github.com/shardmint/shardmint/config
            - github.com/shardmint/shardmint/consensus
            - github.com/shardmint/shardmint/ledger
            - github.com/shardmint/shardmint/mainthread
            - github.com/shardmint/shardmint/shard
          deny: *rest-of-module
        rpc:
          list-mode: lax
          files:
            - "${config-path}/rpc/**"
            - "!$test"
          allow:
            - github.com/shardmint/shardmint/internal/base/
            - github.com/shardmint/shardmint/crypto
            - github.com/shardmint/shardmint/crossshard
            - github.com/shardmint/shardmint/wire
            - github.com/shardmint/shardmint/internal/protocol/
            - github.com/shardmint/shardmint/actors
            - github.com/shardmint/shardmint/network
            - github.com/shardmint/shardmint/config
            - github.com/shardmint/shardmint/consensus
            - github.com/shardmint/shardmint/ledger
            - github.com/shardmint/shardmint/mainthread
            - github.com/shardmint/shardmint/shard
            - github.com/shardmint/shardmint/rpc
          deny: *rest-of-module
        node:
          list-mode: lax
          files:
            - "${config-path}/node/**"
            - "!$test"
          deny:
            - pkg: github.com/shardmint/shardmint/internal/tools/
              desc: the tools are built on node
        test-support:
          list-mode: lax
          files:
            - "$all"
            - "!${config-path}/internal/test/**"
            - "!${config-path}/internal/sim/**"
            - "!${config-path}/mainthread/internal/headertest/**"
            - "!$test"
          deny:
            - pkg: github.com/shardmint/shardmint/internal/test/
              desc: only tests import it
            - pkg: github.com/shardmint/shardmint/internal/sim
              desc: only tests import it
        pure:
          list-mode: lax
          files:
            - "${config-path}/consensus/internal/machine/**"
            - "${config-path}/consensus/internal/gate/**"
            - "${config-path}/consensus/internal/sortition/**"
            - "${config-path}/consensus/internal/guard/**"
            - "${config-path}/internal/protocol/membership/*.go"
            - "${config-path}/internal/protocol/membership/seating/**"
            - "${config-path}/internal/protocol/messaging/channel/**"
            - "!$test"
          deny:
            - {pkg: os, desc: &pure this package is pure; leave I/O to its actor}
            - {pkg: net, desc: *pure}
            - {pkg: github.com/shardmint/shardmint/network, desc: *pure}
            - {pkg: github.com/shardmint/shardmint/internal/base/env, desc: *pure}
            - {pkg: github.com/shardmint/shardmint/internal/base/store, desc: *pure}
            - {pkg: github.com/shardmint/shardmint/internal/base/vfs, desc: *pure}
        badger:
          list-mode: lax
          files:
            - "$all"
            - "!${config-path}/internal/base/store/**"
            - "!${config-path}/examples/kvstore-badger/**"
            - "!$test"
          deny:
            - pkg: github.com/dgraph-io/badger
              desc: use internal/base/store
        blst:
          list-mode: lax
          files:
            - "$all"
            - "!${config-path}/crypto/**"
            - "!$test"
          deny:
            - pkg: github.com/supranational/blst
              desc: use package crypto
    forbidigo:
      forbid:
        - pattern: ^os\.(Chmod|Create|CreateTemp|DirFS|Link|Lstat|Mkdir|MkdirAll|MkdirTemp|Open|OpenFile|OpenRoot|ReadDir|ReadFile|Remove|RemoveAll|Rename|Stat|Symlink|Truncate|WriteFile)$
          msg: use internal/base/vfs, so that the simulation can fail and crash the disk
        - pattern: ^filepath\.(Glob|Walk|WalkDir)$
          msg: use internal/base/vfs, so that the simulation can fail and crash the disk
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      # forbidigo is for the packages that keep a node's data.
      - linters: [forbidigo]
        path-except: ^(apps|consensus|ledger|mainthread|network|shard|internal/apps|internal/protocol)/
      # abciconn's files are the sockets of other processes.
      - linters: [forbidigo]
        path: _test\.go$|^internal/protocol/abciconn/
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
