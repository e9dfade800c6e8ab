package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/test/release"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

const (
	nodes    = 5
	basePort = 29300
)

// network is a testnet of the released program's processes.
type network struct {
	program, dir string
	running      map[int]*exec.Cmd
}

func (n *network) home(i int) config.Home { return testnet.HomeOf(n.dir, i) }

func url(i int, path string) string { return fmt.Sprint("http://127.0.0.1:", basePort+10*i+1, path) }

func (n *network) run(args ...string) error {
	if out, err := exec.Command(n.program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("shardmint %q: %w\n%s", args, err, out)
	}
	return nil
}

// start returns once the node answers.
func (n *network) start(i int) error {
	cmd := exec.Command(n.program, "start", "--home", string(n.home(i)), "--set", "log_level=error")
	cmd.Stderr = os.Stderr
	if err := cmd.Start(); err != nil {
		return err
	}
	n.running[i] = cmd
	_, err := await(i, "/shards", func(shards) bool { return true })
	return err
}

func (n *network) stop(i int) error {
	cmd := n.running[i]
	delete(n.running, i)
	return errors.Join(cmd.Process.Signal(os.Interrupt), cmd.Wait())
}

func (n *network) kill(i int) {
	_ = n.running[i].Process.Kill() // It fails only if the process has ended.
	_ = n.running[i].Wait()
	delete(n.running, i)
}

func (n *network) killAll() {
	for i := range n.running {
		n.kill(i)
	}
}

// shards is the answer of /shards.
type shards struct {
	Shards []struct {
		Height int64 `json:",string"`
		Seated bool
	}
}

// await asks a node until it gives an answer that will do.
func await[T any](i int, path string, enough func(T) bool) (result T, err error) {
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if result, err = release.Ask[T](url(i, path)); err == nil && enough(result) {
			return result, nil
		}
	}
	return result, errors.Join(fmt.Errorf("gave up on %s of node %d at %+v", path, i, result), err)
}

func awaitHeight(i, shard int, height int64) (int64, error) {
	s, err := await(i, "/shards", func(s shards) bool { return s.Shards[shard].Height >= height })
	if err != nil {
		return 0, err
	}
	return s.Shards[shard].Height, nil
}

// awaitStall waits until a miner that lacks its partner has cast every vote that it can.
func awaitStall(i, shard int) (release.Round, error) {
	return await(i, fmt.Sprintf("/shard/%d/consensus_state", shard), func(r release.Round) bool {
		_, voted := r.Vote("BA")
		return voted
	})
}
