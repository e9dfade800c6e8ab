package testnet_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

func TestComposeGivesEachNodeAContainer(t *testing.T) {
	dir := t.TempDir()
	n, err := testnet.Generate(testnet.Options{Dir: dir, Shards: 2, Miners: 2, HeaderNodes: 1, BasePort: 30000})
	require.NoError(t, err)
	require.NoError(t, n.WriteCompose(dir, "image:tag"))

	text, err := os.ReadFile(filepath.Join(dir, testnet.ComposeFile))
	require.NoError(t, err)
	var file struct {
		Services map[string]struct {
			Image, User    string
			Volumes, Ports []string
			Environment    map[string]string
			Healthcheck    struct{ Test []string }
		}
	}
	require.NoError(t, yaml.Unmarshal(text, &file))
	require.Len(t, file.Services, 3)
	for i, node := range n.Nodes {
		name := fmt.Sprint("node", i)
		t.Run(name, func(t *testing.T) {
			service := file.Services[name]
			require.Equal(t, "image:tag", service.Image)
			require.Equal(t, []string{fmt.Sprintf("127.0.0.1:%d:26657", 30001+10*i)}, service.Ports)
			require.Equal(t, []string{"./" + name + ":/node"}, service.Volumes)
			require.Equal(t, []string{"CMD", "/shardmint", "health"}, service.Healthcheck.Test)

			key, err := os.Stat(node.Home.NodeKeyFile())
			require.NoError(t, err)
			owner := key.Sys().(*syscall.Stat_t).Uid
			require.NotZero(t, owner, "no container runs as root")
			require.True(t, strings.HasPrefix(service.User, fmt.Sprint(owner, ":")), "the container's user must be able to read its keys")

			for variable, value := range service.Environment {
				t.Setenv(variable, value)
			}
			inside, err := config.Load(node.Home)
			require.NoError(t, err)
			require.Equal(t, "0.0.0.0:26657", inside.RPC.Listen)
			require.Equal(t, []string{"/ip4/0.0.0.0/tcp/26656"}, inside.P2P.Listen)
			require.Len(t, inside.P2P.Peers, 2)
			next := (i + 1) % len(n.Nodes)
			require.Contains(t, inside.P2P.Peers, fmt.Sprintf("/dns4/node%d/tcp/26656/p2p/%s", next, n.Nodes[next].ID))
		})
	}
}

func TestTheImageHasAllThatItsProgramNeeds(t *testing.T) {
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		t.Skip("running a program in the image's files takes root on Linux")
	}
	image, err := testnet.ImageOf("")
	require.NoError(t, err)
	dir := t.TempDir()
	_, err = image.Write(dir)
	require.NoError(t, err)

	program := exec.Command("/shardmint", "-test.list", t.Name())
	program.Dir, program.Env = "/", []string{"LD_LIBRARY_PATH=/lib"}
	program.SysProcAttr = &syscall.SysProcAttr{Chroot: filepath.Join(dir, "root")}
	out, err := program.CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), t.Name())
}

func TestAnImageIsTaggedByItsFiles(t *testing.T) {
	tagOf := func(content string) string {
		file := filepath.Join(t.TempDir(), "program")
		require.NoError(t, os.WriteFile(file, []byte(content), 0o600))
		_, err := testnet.ImageOf(file)
		require.ErrorContains(t, err, "containers need a Linux binary")
		tag, err := testnet.Image{"shardmint": file}.Write(t.TempDir())
		require.NoError(t, err)
		return tag
	}
	require.Equal(t, tagOf("one"), tagOf("one"))
	require.NotEqual(t, tagOf("one"), tagOf("two"))
}
