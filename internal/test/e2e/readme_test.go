package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/nodetest"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

const repository = "../../.."

// terminal runs the README's commands in a shell, in an empty folder. Three things differ: this
// test's binary stands for shardmint, the ports are free ones, and the examples are linked in.
type terminal struct {
	t        *testing.T
	dir      string
	env      []string
	basePort int
}

func newTerminal(t *testing.T) *terminal {
	dir, bin := t.TempDir(), t.TempDir()
	require.NoError(t, os.Symlink(self(t), filepath.Join(bin, "shardmint")))
	examples, err := filepath.Abs(filepath.Join(repository, "examples"))
	require.NoError(t, err)
	require.NoError(t, os.Symlink(examples, filepath.Join(dir, "examples")))
	return &terminal{t, dir, append(command(t, shardmint).Env, "PATH="+bin+":"+os.Getenv("PATH")), freeBasePort(11)}
}

// freeBasePort finds a place for the ports of a devnet, which lie ten apart, above those of testnet.FreePorts.
func freeBasePort(nodes int) int {
	base := 30_000 + rand.IntN(2_500)
	for port := base; port < base+10*nodes; port++ {
		listener, err := net.Listen("tcp4", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			return freeBasePort(nodes)
		}
		_ = listener.Close()
	}
	return base
}

func (s *terminal) shell(line string) *exec.Cmd {
	line = regexp.MustCompile(`\b26[67]5[67]\b`).ReplaceAllStringFunc(line, func(port string) string {
		number, _ := strconv.Atoi(port)
		return strconv.Itoa(number - testnet.DefaultBasePort + s.basePort)
	})
	cmd := exec.Command("sh", "-c", "exec "+line)
	cmd.Dir, cmd.Env = s.dir, s.env
	return cmd
}

// background starts a command that runs until Ctrl-C, and waits for the node at a README's port.
func (s *terminal) background(line, port string) {
	var output bytes.Buffer
	cmd := s.shell(line)
	cmd.Stdout, cmd.Stderr = &output, &output
	require.NoError(s.t, cmd.Start())
	s.t.Cleanup(func() {
		require.NoError(s.t, cmd.Process.Signal(syscall.SIGINT))
		require.NoError(s.t, cmd.Wait(), "%s\n%s", line, &output)
	})
	nodetest.Retry(s.t, line, func(context.Context) error {
		if said, err := s.shell("shardmint health --node localhost:" + port).CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, said)
		}
		return nil
	})
}

// readmeSessions returns the README's commands, cut where each devnet starts.
func readmeSessions(t *testing.T) (sessions [][]string) {
	text, err := os.ReadFile(filepath.Join(repository, "README.md"))
	require.NoError(t, err)
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		for line := range strings.Lines(strings.ReplaceAll(block[1], "\\\n", "")) {
			line = strings.Replace(strings.TrimSpace(line), "go run ./cmd/shardmint", "shardmint", 1)
			switch {
			case line == "go install ./cmd/shardmint", strings.HasPrefix(line, "export CGO_CFLAGS="): // .ci/run does these.
			case strings.HasPrefix(line, "shardmint devnet"):
				sessions = append(sessions, []string{line})
			default:
				sessions[len(sessions)-1] = append(sessions[len(sessions)-1], line)
			}
		}
	}
	return sessions
}

func TestTheReadmesCommandsDoWhatItSays(t *testing.T) {
	expected := []struct {
		name  string
		needs []string
		// prints is what each command after the devnet must print.
		prints []string
	}{
		{"a transfer", []string{"curl"}, []string{"shard 1", "1000100", `"held"`}},
		{"an application in JavaScript", []string{"curl", "node"}, []string{`"tx_result"`}},
		{"CometBFT's calls", []string{"curl"}, []string{`"tx_result"`, "c2F0b3NoaQ=="}},
		{"a header node", nil, []string{"header", "", "1000000"}},
	}
	sessions := readmeSessions(t)
	require.Len(t, sessions, len(expected))
	for i, want := range expected {
		t.Run(want.name, func(t *testing.T) {
			for _, program := range want.needs {
				if _, err := exec.LookPath(program); err != nil {
					t.Skipf("%s is not installed", program)
				}
			}
			s, commands := newTerminal(t), sessions[i][1:]
			require.Len(t, commands, len(want.prints))
			s.background(sessions[i][0]+" --base-port 26656", "26657")
			for j, line := range commands {
				if strings.HasPrefix(line, "shardmint start") {
					s.background(line, "26757")
					continue
				}
				output, err := s.shell(line).CombinedOutput()
				require.NoError(t, err, "%s\n%s", line, output)
				require.Contains(t, strings.ReplaceAll(string(output), ",", ""), want.prints[j], line)
			}
		})
	}
}

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	link, heading := regexp.MustCompile(`\]\(([^):]*?)(?:#([^)]+))?\)`), regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation := regexp.MustCompile(`[^\w -]`)
	check := func(page, target, anchor string) {
		path := page
		if target != "" {
			path = filepath.Join(filepath.Dir(page), target)
		}
		if _, err := os.Stat(path); err != nil || anchor == "" {
			require.NoError(t, err, page)
			return
		}
		text, err := os.ReadFile(path)
		require.NoError(t, err, page)
		for _, h := range heading.FindAllStringSubmatch(string(text), -1) {
			if strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == anchor {
				return
			}
		}
		t.Errorf("%s links to %s#%s, which has no such heading", page, target, anchor)
	}
	pages := []string{"README.md", "CONTRIBUTING.md"}
	for _, pattern := range []string{"docs/*.md", "docs/*/*.md", "examples/*/README.md"} {
		found, err := fs.Glob(os.DirFS(repository), pattern)
		require.NoError(t, err)
		require.NotEmpty(t, found)
		pages = append(pages, found...)
	}
	for _, page := range pages {
		page = filepath.Join(repository, page)
		text, err := os.ReadFile(page)
		require.NoError(t, err)
		for _, l := range link.FindAllStringSubmatch(string(text), -1) {
			check(page, l[1], l[2])
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	docs := os.DirFS(filepath.Join(repository, "docs"))
	index, err := fs.ReadFile(docs, "README.md")
	require.NoError(t, err)
	pages, err := fs.Glob(docs, "*/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, pages)
	for _, page := range pages {
		require.Contains(t, string(index), "]("+page+")")
	}
}
