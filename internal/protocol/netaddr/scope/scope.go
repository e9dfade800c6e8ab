// Package scope decides which advertised addresses a node may dial, so that a
// peer cannot point it at hosts outside its own network.
package scope

import (
	"fmt"
	"net/netip"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// Scope is how far an address reaches. Wider scopes are greater.
type Scope int

const (
	// none covers what is nobody's peer: unspecified, link-local, multicast
	// and reserved addresses.
	none Scope = iota
	Loopback
	Private
	Public
)

func (s Scope) String() string {
	return [...]string{"none", "loopback", "private", "public"}[s]
}

// Parse reads the name of a scope.
func Parse(name string) (Scope, error) {
	for s := Loopback; s <= Public; s++ {
		if name == s.String() {
			return s, nil
		}
	}
	return none, fmt.Errorf("unknown address scope %q; use loopback, private or public, or leave it empty to infer it", name)
}

// Allows reports whether a node of this scope may dial an address that a peer advertised. A DNS name is
// judged by its spelling alone, so the addresses that it resolves to must be checked too.
func (s Scope) Allows(addr ma.Multiaddr) bool {
	if !IsTCP(addr) {
		return false
	}
	reach := of(addr)
	return reach != none && (reach == s || s == Private && reach == Loopback)
}

// Filter returns the addresses that s allows.
func (s Scope) Filter(addrs []ma.Multiaddr) []ma.Multiaddr {
	return ma.FilterAddrs(addrs, s.Allows)
}

// Infer returns the widest scope among the addresses that the operator named.
// Listening on every interface says little about the network, so the
// interfaces count only when nothing else does.
func Infer(named, interfaces []ma.Multiaddr) Scope {
	if s := widest(named); s != none {
		return s
	}
	return max(widest(interfaces), Loopback)
}

func widest(addrs []ma.Multiaddr) Scope {
	s := none
	for _, addr := range addrs {
		s = max(s, of(addr))
	}
	return s
}

// IsTCP reports whether addr is an IP address or a name, a TCP port, and
// nothing else.
func IsTCP(addr ma.Multiaddr) bool {
	if len(addr) != 2 || addr[1].Code() != ma.P_TCP {
		return false
	}
	switch addr[0].Code() {
	case ma.P_IP4, ma.P_IP6, ma.P_DNS, ma.P_DNS4, ma.P_DNS6:
		return true
	}
	return false
}

// LocalPrefixes lists the loopback and private address ranges.
func LocalPrefixes() []netip.Prefix {
	var prefixes []netip.Prefix
	for _, p := range []string{"127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "::1/128", "fc00::/7"} {
		prefixes = append(prefixes, netip.MustParsePrefix(p))
	}
	return prefixes
}

func of(addr ma.Multiaddr) Scope {
	if len(addr) == 0 {
		return none
	}
	switch addr[0].Code() {
	case ma.P_IP4, ma.P_IP6:
		ip, _ := netip.AddrFromSlice(addr[0].RawValue())
		switch {
		case ip.Is4In6(), isTranslated(ip):
			return none // an IPv4 address in disguise
		case ip.IsLoopback():
			return Loopback
		case !ip.IsGlobalUnicast():
			return none
		case manet.IsPrivateAddr(addr):
			return Private
		case manet.IsPublicAddr(addr):
			return Public
		}
	case ma.P_DNS, ma.P_DNS4, ma.P_DNS6:
		return ofName(addr[0].Value())
	}
	return none
}

// isTranslated reports whether a NAT64 gateway would turn ip into IPv4.
func isTranslated(ip netip.Addr) bool {
	return netip.MustParsePrefix("64:ff9b::/32").Contains(ip)
}

func ofName(name string) Scope {
	labels := strings.Split(strings.TrimSuffix(strings.ToLower(name), "."), ".")
	if len(labels) == 1 {
		if labels[0] == "localhost" {
			return Loopback
		}
		return Private
	}
	switch labels[len(labels)-1] {
	case "local", "localhost", "internal", "lan", "home", "arpa":
		return Private
	}
	return Public
}
