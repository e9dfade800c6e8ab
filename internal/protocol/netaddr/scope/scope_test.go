package scope

import (
	"testing"

	ma "github.com/multiformats/go-multiaddr"
	"github.com/stretchr/testify/require"
)

func TestAllows(t *testing.T) {
	for addr, want := range map[string][]Scope{
		"/ip4/127.0.0.1/tcp/1":         {Loopback, Private},
		"/ip6/::1/tcp/1":               {Loopback, Private},
		"/dns4/localhost/tcp/1":        {Loopback, Private},
		"/ip4/10.1.2.3/tcp/1":          {Private},
		"/ip4/172.18.0.2/tcp/1":        {Private},
		"/ip6/fd12::1/tcp/1":           {Private},
		"/dns4/node3/tcp/1":            {Private},
		"/dns4/a.localhost/tcp/1":      {Private},
		"/dns/node.internal./tcp/1":    {Private},
		"/ip4/11.22.33.44/tcp/1":       {Public},
		"/ip6/2a00::1/tcp/1":           {Public},
		"/dns4/node.example.org/tcp/1": {Public},
		"/ip4/0.0.0.0/tcp/1":           nil,
		"/ip4/169.254.1.1/tcp/1":       nil,
		"/ip6/fe80::1/tcp/1":           nil,
		"/ip4/224.0.0.1/tcp/1":         nil,
		"/ip4/192.0.2.1/tcp/1":         nil,
		"/ip6/::ffff:10.0.0.1/tcp/1":   nil,
		"/ip6/64:ff9b::a00:1/tcp/1":    nil,
		"/ip4/127.0.0.1/udp/1":         nil,
		"/ip4/127.0.0.1/tcp/1/ws":      nil,
		"/dnsaddr/example.org/tcp/1":   nil,
		"/unix/run/node.sock":          nil,
	} {
		var got []Scope
		for s := Loopback; s <= Public; s++ {
			if s.Allows(ma.StringCast(addr)) {
				got = append(got, s)
			}
		}
		require.Equal(t, want, got, addr)
	}
	require.False(t, Public.Allows(nil))
}

func TestInfer(t *testing.T) {
	addrs := func(hosts ...string) (all []ma.Multiaddr) {
		for _, host := range hosts {
			all = append(all, ma.StringCast(host+"/tcp/1"))
		}
		return all
	}
	lan := addrs("/ip4/127.0.0.1", "/ip4/192.168.1.2")
	require.Equal(t, Loopback, Infer(addrs("/ip4/127.0.0.1"), lan))
	require.Equal(t, Loopback, Infer(addrs("/ip4/0.0.0.0", "/ip4/127.0.0.1"), lan), "a loopback seed decides")
	require.Equal(t, Private, Infer(addrs("/ip4/0.0.0.0"), lan))
	require.Equal(t, Public, Infer(addrs("/ip4/10.0.0.1", "/dns4/seed.example.org"), lan))
	require.Equal(t, Loopback, Infer(addrs("/ip4/0.0.0.0"), nil))
}
