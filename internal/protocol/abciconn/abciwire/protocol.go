// Package abciwire is how ABCI messages travel: the four protocols, the methods'
// numbers, the frames on a socket and the codec for gRPC. It treats each
// message's body as opaque bytes.
package abciwire

import (
	"fmt"
	"net"
	"strconv"
	"strings"
)

// Protocol is a value of --abci.
type Protocol string

// The protocols. Socket and GRPC carry ABCI 2.0; the others, classic ABCI.
const (
	Socket    Protocol = "socket"
	GRPC      Protocol = "grpc"
	Socket037 Protocol = "socket-0.37"
	Socket034 Protocol = "socket-0.34"
)

// ParseProtocol reads a protocol's name. The empty name means Socket.
func ParseProtocol(name string) (Protocol, error) {
	switch p := Protocol(name); p {
	case "":
		return Socket, nil
	case Socket, GRPC, Socket037, Socket034:
		return p, nil
	default:
		return "", fmt.Errorf("unknown ABCI protocol %q; set --abci to socket, grpc, socket-0.37 or socket-0.34", name)
	}
}

// Classic reports whether a block is BeginBlock, DeliverTx and EndBlock.
func (p Protocol) Classic() bool { return p == Socket037 || p == Socket034 }

// Has reports whether the protocol has the method.
func (p Protocol) Has(m Method) bool {
	switch m {
	case SetOption:
		return p == Socket034
	case BeginBlock, DeliverTx, EndBlock:
		return p.Classic()
	case PrepareProposal, ProcessProposal:
		return p != Socket034
	case ExtendVote, VerifyVoteExtension, FinalizeBlock:
		return !p.Classic()
	default:
		return m >= Echo && m <= FinalizeBlock
	}
}

// MaxSocketPath is the longest path of a Unix socket that every system takes.
const MaxSocketPath = 103

// Address is where an application listens, in the terms of package net.
type Address struct {
	Network string // "tcp" or "unix"
	Target  string
}

// ParseAddress reads tcp://HOST:PORT or unix://PATH. A bare HOST:PORT is TCP.
func ParseAddress(s string) (Address, error) {
	network, target, found := strings.Cut(s, "://")
	if !found {
		network, target = "tcp", s
	}
	switch network {
	case "tcp":
		_, port, err := net.SplitHostPort(target)
		if err != nil {
			break
		}
		if _, err := strconv.ParseUint(port, 10, 16); err != nil {
			return Address{}, fmt.Errorf("the address %q has the port %q; use a number up to 65535", s, port)
		}
		return Address{network, target}, nil
	case "unix":
		if len(target) > MaxSocketPath {
			return Address{}, fmt.Errorf("the path in %q has %d bytes, but a Unix socket's may have only %d; use a shorter one",
				s, len(target), MaxSocketPath)
		}
		if target != "" {
			return Address{network, target}, nil
		}
	}
	return Address{}, fmt.Errorf("%q is not an application's address; write tcp://HOST:PORT or unix://PATH", s)
}

func (a Address) String() string { return a.Network + "://" + a.Target }
