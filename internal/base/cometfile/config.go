package cometfile

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// wholeConfig is how many of CometBFT's own settings make a file CometBFT's, and not one of ours
// with a few lines pasted in. Its tools write over 60.
const wholeConfig = 10

func recognizeTOML(text []byte) error {
	keys := tomlKeys(text)
	switch {
	case slices.Contains(keys, "format"):
		return nil
	case slices.Contains(keys, "minimum-gas-prices"):
		return errors.New("this is a Cosmos SDK app.toml, which the application reads and the node does not; for the node's settings, " + OwnHome)
	case len(theirs(keys, "")) < wholeConfig:
		return nil
	}
	return errors.New("this is CometBFT's config.toml, which Shardmint does not read. Leave it and its home as they are, and " + OwnHome +
		". Set there what you had changed here: proxy_app is app, p2p.persistent_peers is p2p.peers, laddr is listen, " +
		"and --set with any other key of CometBFT's names its counterpart")
}

// SettingsUnder returns CometBFT's settings that a TOML text has in a section.
func SettingsUnder(text []byte, section string) []Setting { return theirs(tomlKeys(text), section+".") }

func theirs(keys []string, prefix string) (found []Setting) {
	for _, key := range keys {
		if s, ok := Lookup(key); ok && strings.HasPrefix(key, prefix) {
			found = append(found, s)
		}
	}
	return found
}

// tomlKeys returns the dotted key of each value, or none if text is not TOML.
func tomlKeys(text []byte) []string {
	var root map[string]any
	if toml.Unmarshal(text, &root) != nil {
		return nil
	}
	return appendKeys(nil, "", root)
}

func appendKeys(keys []string, prefix string, table map[string]any) []string {
	// No setting lies deeper, and a file could otherwise make very long keys.
	const maxDepth = 4
	for _, name := range slices.Sorted(maps.Keys(table)) {
		if inner, ok := table[name].(map[string]any); ok && strings.Count(prefix, ".") < maxDepth {
			keys = appendKeys(keys, prefix+name+".", inner)
		} else {
			keys = append(keys, prefix+name)
		}
	}
	return keys
}

var nodeID = regexp.MustCompile(`^[0-9a-fA-F]{40}$`)

// Value says what to write in place of a value that is in CometBFT's form, for a key of ours. It
// returns "" for any other value.
func Value(key, value string) string {
	const newID = "the ID that `shardmint show-node-id` prints on that node"
	address := strings.TrimPrefix(value, "tcp://")
	switch key {
	case "log_format":
		if value == "plain" {
			return `CometBFT's "plain" is "text" here`
		}
	case "log_level":
		if strings.Contains(value, ":") || value == "none" {
			return "CometBFT's levels by module, and its \"none\", have no counterpart; use one of debug, info, warn, error"
		}
	case "tx_index.indexer":
		if value == "psql" {
			return `CometBFT's PostgreSQL indexer has no counterpart; use "kv" or "null"`
		}
	case "p2p.listen", "p2p.advertise":
		if ours := multiaddr(address); ours != "" {
			return fmt.Sprintf("%.80q is an address in CometBFT's form; write %s", value, ours)
		}
	case "p2p.peers", "p2p.seeds":
		if id, host, _ := strings.Cut(address, "@"); nodeID.MatchString(id) && multiaddr(host) != "" {
			return fmt.Sprintf("%.128q is a peer in CometBFT's form; write %s/p2p/ID, with %s", value, multiaddr(host), newID)
		}
	case "p2p.private_peers":
		if nodeID.MatchString(value) {
			return fmt.Sprintf("%q is an ID in CometBFT's form; use %s", value, newID)
		}
	}
	return ""
}

var hostAndPort = regexp.MustCompile(`^[\w.:\[\]-]{1,255}:\d{1,5}$`)

// multiaddr rewrites HOST:PORT, and returns "" for anything else.
func multiaddr(address string) string {
	host, port, err := net.SplitHostPort(address)
	if err != nil || !hostAndPort.MatchString(address) {
		return ""
	}
	kind := "dns4"
	if ip, err := netip.ParseAddr(host); err == nil && ip.Is4() {
		kind = "ip4"
	} else if err == nil {
		kind = "ip6"
	}
	return fmt.Sprintf("/%s/%s/tcp/%s", kind, host, port)
}
