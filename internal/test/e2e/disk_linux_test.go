package e2e

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/shardmint/shardmint/internal/test/nodetest"
)

// inOwnMounts runs the test again in a process whose mounts are its own, and reports whether this is that process.
func inOwnMounts(t *testing.T) bool {
	const program = "own-mounts"
	if os.Getenv(programVariable) == program {
		return true
	}
	cmd := command(t, program, "-test.v", "-test.run=^"+t.Name()+"$")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER, Unshareflags: syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := cmd.CombinedOutput()
	if _, ran := errors.AsType[*exec.ExitError](err); err != nil && !ran {
		t.Skipf("this system gives the test no namespace in which to mount a small disk: %v", err)
	}
	require.NoError(t, err, "%s", output)
	if bytes.Contains(output, []byte("--- SKIP")) {
		t.Skipf("%s", output)
	}
	return false
}

func TestAFullDiskStopsTheNodeAndLosesNothing(t *testing.T) {
	t.Parallel()
	if !inOwnMounts(t) {
		return
	}
	c := &cluster{nodetest.New(t, network(1, 1, "kvstore")), t, map[int]*process{}}
	data := c.Nodes[0].Home.DataDir()
	require.NoError(t, os.MkdirAll(data, 0o700))
	if err := unix.Mount("tmpfs", data, "tmpfs", 0, "size=192m"); err != nil {
		t.Skipf("this system does not let the test mount a small disk: %v", err)
	}
	t.Cleanup(func() { require.NoError(t, unix.Unmount(data, unix.MNT_DETACH)) })
	c.start(0)
	client := c.Client(0, 0)
	commit(t, client, "before=full")

	filler := filepath.Join(data, "filler")
	require.NoError(t, os.WriteFile(filler, make([]byte, 96<<20), 0o600))
	for range 2 {
		status, output := c.processes[0].wait(t)
		require.Equal(t, 1, status, output)
		require.Regexp(t, "Error: .*the disk is almost full: .* free some space and start again", output)
		c.start(0)
	}
	c.kill(0)

	require.NoError(t, os.Remove(filler))
	c.start(0)
	commit(t, client, "after=full")
	awaitValue(t, client, "before", "full")
}
