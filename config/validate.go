package config

import (
	"errors"
	"net"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/protocol/netaddr"
	"github.com/shardmint/shardmint/internal/protocol/netaddr/scope"
	"github.com/shardmint/shardmint/wire"
)

const maxNameBytes = 64

// Validate returns the first fault in the settings. Whether the application exists, and whether
// the network has the shards that are named, shows only when the node starts.
func (c *Config) Validate() error {
	for _, setting := range c.settings() {
		if err := first(checkCometValue(setting), checkTags(setting)); err != nil {
			return err
		}
	}
	return first(checkFormat(c.Format), checkName("moniker", c.Moniker), c.checkShards(), c.P2P.check(), c.RPC.check(), c.Mempool.check())
}

func first(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

func faultyField(err error) string {
	var fault *fields.Error
	if errors.As(err, &fault) {
		return fault.Path
	}
	return ""
}

func checkTags(setting fields.Field) error {
	bound := func(text string) int64 {
		limit := fields.Field{Path: setting.Path, Value: reflect.New(setting.Value.Type()).Elem(), Tag: setting.Tag}
		mustSet(limit, text)
		return limit.Value.Int()
	}
	if least, ok := setting.Tag.Lookup("min"); ok && setting.Value.Int() < bound(least) {
		return fields.Errorf(setting.Path, "%s is too small; the least is %s", setting.TOML(), least)
	}
	if most, ok := setting.Tag.Lookup("max"); ok && setting.Value.Int() > bound(most) {
		return fields.Errorf(setting.Path, "%s is too large; the most is %s", setting.TOML(), most)
	}
	if choices := strings.Fields(setting.Tag.Get("oneof")); len(choices) > 0 && !slices.Contains(choices, setting.Value.String()) {
		return fields.Errorf(setting.Path, "%.64q is not one of %s", setting.Value.String(), strings.Join(choices, ", "))
	}
	return nil
}

func checkName(path, name string) error {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	switch {
	case name == "" || len(name) > maxNameBytes:
		return fields.Errorf(path, "it has %d bytes; give it 1 to %d", len(name), maxNameBytes)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unprintable) || name != strings.TrimSpace(name):
		return fields.Errorf(path, "%q has a character that cannot be seen; remove it", name)
	}
	return nil
}

func (c *Config) checkShards() error {
	if len(c.Shards) > 0 && c.Role != RoleFull {
		return fields.Errorf("shards", "only a full node chooses its shards, and this node's role is %q; leave the list empty", c.Role)
	}
	for i, shard := range c.Shards {
		if shard >= wire.MaxShards {
			return fields.Errorf("shards", "no network has a shard %d; they are numbered from 0 to %d at most", shard, wire.MaxShards-1)
		}
		if slices.Contains(c.Shards[:i], shard) {
			return fields.Errorf("shards", "shard %d is named twice", shard)
		}
	}
	return nil
}

func (p P2P) check() error {
	if len(p.Listen) == 0 {
		return fields.Errorf("p2p.listen", "it is empty; name an address, such as /ip4/127.0.0.1/tcp/26656")
	}
	return first(
		parses("p2p.listen", p.Listen, netaddr.ParseListen),
		parses("p2p.advertise", p.Advertise, netaddr.ParseAdvertised),
		parses("p2p.peers", p.Peers, netaddr.ParsePeers),
		parses("p2p.seeds", p.Seeds, netaddr.ParseSeeds),
		parses("p2p.private_peers", p.PrivatePeers, netaddr.ParsePrivatePeers),
		p.checkScope(),
	)
}

func (p P2P) checkScope() error {
	if p.Scope == "" {
		return nil // The network infers it.
	}
	return parses("p2p.scope", p.Scope, scope.Parse)
}

// parses returns the error of parsing a setting, under that setting's name.
func parses[In, Out any](path string, value In, parse func(In) (Out, error)) error {
	if _, err := parse(value); err != nil {
		return &fields.Error{Path: path, Err: err}
	}
	return nil
}

func (r RPC) check() error {
	if r.Listen != "" && !strings.HasPrefix(r.Listen, "unix://") {
		_, port, err := net.SplitHostPort(strings.TrimPrefix(r.Listen, "tcp://"))
		if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
			return fields.Errorf("rpc.listen", "%.64q is neither HOST:PORT nor unix://PATH; write it like 127.0.0.1:26657", r.Listen)
		}
	}
	switch {
	case r.TLSCertFile != "" && r.TLSKeyFile == "":
		return fields.Errorf("rpc.tls_cert_file", "a certificate needs its key; set tls_key_file too")
	case r.TLSCertFile == "" && r.TLSKeyFile != "":
		return fields.Errorf("rpc.tls_key_file", "a key needs its certificate; set tls_cert_file too")
	}
	return nil
}

func (m Mempool) check() error {
	if int64(m.MaxTxBytes) > m.MaxBytes {
		return fields.Errorf("mempool.max_bytes", "%d bytes cannot hold one largest transaction; raise it, or lower max_tx_bytes from %d", m.MaxBytes, m.MaxTxBytes)
	}
	return nil
}
