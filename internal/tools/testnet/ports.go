package testnet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"time"
)

// DefaultBasePort puts node0's RPC on CometBFT's usual port, 26657.
const DefaultBasePort = 26656

// Ports are where a node listens, on 127.0.0.1.
type Ports struct{ P2P, RPC int }

func (p Ports) listen() string { return fmt.Sprint("/ip4/127.0.0.1/tcp/", p.P2P) }
func (p Ports) rpc() string    { return fmt.Sprint("127.0.0.1:", p.RPC) }

func portsFrom(base, nodes int) ([]Ports, error) {
	const stride = 10
	if highest := math.MaxUint16 - stride*(nodes-1) - 1; base < 1 || base > highest {
		return nil, fmt.Errorf("the ports of %d nodes cannot start at %d; set --base-port from 1 to %d", nodes, base, highest)
	}
	ports := make([]Ports, nodes)
	for i := range ports {
		ports[i] = Ports{base + stride*i, base + stride*i + 1}
	}
	return ports, nil
}

// FreePorts returns ports that nothing listens on now, and that stay free while their node is down:
// they lie below the range from which systems give ports to outgoing connections, and no call in
// this process or another returns them again for a few minutes.
func FreePorts(nodes int) ([]Ports, error) {
	const low, high, attempts = 10_000, 26_000, 10_000
	var found []int
	for attempt := 0; len(found) < 2*nodes; attempt++ {
		port := low + rand.IntN(high-low)
		if err := reserve(port); err == nil {
			found = append(found, port)
		} else if attempt >= attempts {
			return nil, fmt.Errorf("find free ports: %w", err)
		}
	}
	ports := make([]Ports, max(nodes, 0))
	for i := range ports {
		ports[i] = Ports{found[2*i], found[2*i+1]}
	}
	return ports, nil
}

// reserve uses the UDP port of the same number as a lock on a TCP port.
func reserve(port int) error {
	const reservedFor = 5 * time.Minute
	address := fmt.Sprint("127.0.0.1:", port)
	lock, err := net.ListenPacket("udp4", address)
	if err != nil {
		return err
	}
	time.AfterFunc(reservedFor, func() { _ = lock.Close() })
	listener, err := net.Listen("tcp4", address)
	if err != nil {
		return err
	}
	return listener.Close()
}
