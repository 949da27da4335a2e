package screen

import (
	"bytes"
	"crypto/des"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mapgw/mapgw/internal/codec/rfb"
)

// maxPasswordFile is how much of a password's file is read.
const maxPasswordFile = 1 << 10

// ReadPassword takes a line of text, or a file from vncpasswd. No file means no password.
func ReadPassword(file string, log *slog.Logger) (string, error) {
	if file == "" {
		return "", nil
	}
	f, err := os.Open(file)
	if err != nil {
		return "", fmt.Errorf("the password file: %w", err)
	}
	defer f.Close()
	content, err := io.ReadAll(io.LimitReader(f, maxPasswordFile))
	if err != nil {
		return "", fmt.Errorf("the password file: %w", err)
	}
	password := parsePassword(content)
	if password == "" {
		return "", fmt.Errorf("the password file %s has no password in its first line", file)
	}
	if len(password) > rfb.PasswordLength {
		log.Warn("VNC uses only the first 8 bytes of the password", "file", file)
	}
	return password, nil
}

func parsePassword(content []byte) string {
	line, rest, _ := strings.Cut(string(content), "\n")
	isText := utf8.Valid(content) && !strings.ContainsFunc(line+rest, isBinary)
	// A second password, if vncpasswd was given one, is for viewers that may not type.
	hasVNCLength := len(content) == des.BlockSize || len(content) == 2*des.BlockSize
	if isText || !hasVNCLength {
		return strings.TrimSuffix(line, "\r")
	}
	// Every VNC program obscures its file with this key.
	cipher, _ := des.NewCipher([]byte{0xe8, 0x4a, 0xd6, 0x60, 0xc4, 0x72, 0x1a, 0xe0}) // the length is right
	plain := make([]byte, des.BlockSize)
	cipher.Decrypt(plain, content)
	return string(bytes.TrimRight(plain, "\x00"))
}

func isBinary(r rune) bool { return unicode.IsControl(r) && r != '\r' && r != '\t' }
