// Package netaddr parses the addresses and peer IDs in a node's settings. It is apart from package
// network so that a program can check settings without linking libp2p's host.
package netaddr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/shardmint/shardmint/internal/protocol/netaddr/scope"
)

// ParseListen parses addresses to listen on: an IP address and a TCP port each.
func ParseListen(texts []string) ([]ma.Multiaddr, error) {
	return parseAll("listen address", texts, parseListenAddr)
}

// ParseAdvertised parses the addresses at which others can reach a node.
func ParseAdvertised(texts []string) ([]ma.Multiaddr, error) {
	return parseAll("advertised address", texts, parseAdvertisedAddr)
}

// ParsePeers parses addresses that end in /p2p/ID.
func ParsePeers(texts []string) ([]peer.AddrInfo, error) {
	return parseAll("peer address", texts, parsePeerAddr)
}

// ParseSeeds is ParsePeers, with errors that speak of seeds.
func ParseSeeds(texts []string) ([]peer.AddrInfo, error) {
	return parseAll("seed address", texts, parsePeerAddr)
}

// ParsePrivatePeers parses peer IDs.
func ParsePrivatePeers(texts []string) ([]peer.ID, error) {
	return parseAll("private peer", texts, parseID)
}

func parseAll[T any](what string, texts []string, parse func(string) (T, error)) ([]T, error) {
	var all []T
	for _, text := range texts {
		v, err := parse(strings.TrimSpace(text))
		if err != nil {
			return nil, fmt.Errorf("%s %q: %w", what, text, err)
		}
		all = append(all, v)
	}
	return all, nil
}

func parseListenAddr(text string) (ma.Multiaddr, error) {
	addr, err := ma.NewMultiaddr(text)
	if err != nil || !scope.IsTCP(addr) || !manet.IsThinWaist(addr) {
		return nil, errors.New("expected an IP address and a TCP port, such as /ip4/127.0.0.1/tcp/26656")
	}
	return addr, nil
}

func parseAdvertisedAddr(text string) (ma.Multiaddr, error) {
	addr, err := ma.NewMultiaddr(text)
	if err != nil || !scope.IsTCP(addr) || manet.IsIPUnspecified(addr) {
		return nil, errors.New("expected the host and TCP port that others dial, such as /dns4/node.example.org/tcp/26656")
	}
	return addr, nil
}

func parsePeerAddr(text string) (peer.AddrInfo, error) {
	info, err := peer.AddrInfoFromString(text)
	if err != nil || len(info.Addrs) != 1 || !scope.IsTCP(info.Addrs[0]) {
		return peer.AddrInfo{}, errors.New("expected /ip4/ADDRESS/tcp/PORT/p2p/ID (or /ip6, /dns4), with the ID that `shardmint show-node-id` prints")
	}
	return *info, nil
}

func parseID(text string) (peer.ID, error) {
	id, err := peer.Decode(text)
	if err != nil {
		return "", errors.New("expected an ID as `shardmint show-node-id` prints it")
	}
	return id, nil
}
