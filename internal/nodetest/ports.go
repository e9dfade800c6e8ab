package nodetest

import (
	"fmt"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/testnet"
)

// reservePorts returns free ports that no other test's network takes, in this process or another,
// even while their node is not running. The UDP port of the same number serves as the lock.
func reservePorts(t testing.TB, nodes int) (reserved []testnet.Ports) {
	t.Helper()
	var refusal error
	lock := func(port int) bool {
		socket, err := net.ListenPacket("udp4", fmt.Sprint("127.0.0.1:", port))
		if refusal = err; err == nil {
			t.Cleanup(func() { _ = socket.Close() })
		}
		return err == nil
	}
	for attempt := 0; len(reserved) < nodes; attempt++ {
		require.Less(t, attempt, nodes+100, "cannot reserve ports: %v", refusal)
		ports, err := testnet.FreePorts(1)
		require.NoError(t, err)
		if lock(ports[0].P2P) && lock(ports[0].RPC) {
			reserved = append(reserved, ports[0])
		}
	}
	return reserved
}
