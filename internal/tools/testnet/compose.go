package testnet

import (
	"bytes"
	_ "embed"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"text/template"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	// ComposeFile is the name of the file that WriteCompose adds to a network's folder.
	ComposeFile = "docker-compose.yml"
	// ContainerP2PPort is where a node listens for peers inside its container.
	ContainerP2PPort = DefaultBasePort
	// nobody is the user and group that run the nodes of a network that root has written.
	nobody = 65532
)

//go:embed compose.yml.tmpl
var composeTemplate string

type composeNode struct {
	Name, Peers string
	HostPort    int
}

// WriteCompose adds a Compose file to the folder that Generate wrote, with a service for each home.
// The image is the one that Image.Write put in the folder's ImageDir.
//
// The homes stay as they are, for the commands that are run beside the containers: what differs
// inside a container is set in its environment.
func (n *Network) WriteCompose(dir, image string) error {
	uid, gid := os.Geteuid(), os.Getegid()
	if uid == 0 {
		uid, gid = nobody, nobody
		for _, node := range n.Nodes {
			if err := handOver(string(node.Home), uid, gid); err != nil {
				return fmt.Errorf("give the home to the container's user: %w", err)
			}
		}
	}
	var nodes []composeNode
	for i, node := range n.Nodes {
		var peers []string
		for j, peer := range n.Nodes {
			if j != i {
				peers = append(peers, fmt.Sprintf("/dns4/%s/tcp/%d/p2p/%s", nameOf(j), ContainerP2PPort, peer.ID))
			}
		}
		nodes = append(nodes, composeNode{nameOf(i), strings.Join(peers, ","), node.Ports.RPC})
	}
	var out bytes.Buffer
	err := template.Must(template.New(ComposeFile).Parse(composeTemplate)).Execute(&out, struct {
		Image, ImageDir            string
		UID, GID, P2PPort, RPCPort int
		Nodes                      []composeNode
	}{image, ImageDir, uid, gid, ContainerP2PPort, ContainerP2PPort + 1, nodes})
	if err != nil {
		return err
	}
	// Compose would name the project after the folder, and take two folders called net for one.
	project := "COMPOSE_PROJECT_NAME=" + projectName(n.Genesis.ChainID, n.Nodes[0]) + "\n"
	if err := vfs.WriteAtomic(vfs.OS{}, filepath.Join(dir, ".env"), []byte(project), 0o644); err != nil {
		return err
	}
	return vfs.WriteAtomic(vfs.OS{}, filepath.Join(dir, ComposeFile), out.Bytes(), 0o644)
}

// projectName differs between networks even if they were given one chain ID.
func projectName(chainID string, first Node) string {
	id := first.ID.String()
	return strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' {
			return r
		}
		return '-'
	}, strings.ToLower("shardmint-"+chainID+"-"+id[len(id)-4:]))
}

func handOver(dir string, uid, gid int) error {
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return os.Lchown(path, uid, gid)
	})
}
