package settings

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func withPassword(value string) string {
	return strings.Replace(whole, "\n[media]", "user = \"gw\"\npassword = "+value+"\n[media]", 1)
}

const passwordRow = "number,endpoint,address,sip_password\n1,aaln/1@gw,,"

func TestSecretsComeFromTheirSourcesAndAreNotPrinted(t *testing.T) {
	t.Setenv("TANDEM_TEST_SECRET", "hunter1")
	file := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(file, []byte("\ufeffhunter 2\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, tc := range []struct{ toml, cell, want string }{
		{`"hunter  0"`, "hunter  0", "hunter  0"},
		{`{ env = "TANDEM_TEST_SECRET" }`, "env:TANDEM_TEST_SECRET", "hunter1"},
		{fmt.Sprintf("{ file = %q }", file), "File: " + file, "hunter 2"},
		{`"env:hunter"`, "text:env:hunter", "env:hunter"},
		{`"'=hunter"`, "'=hunter", "'=hunter"},
		{`"0077123"`, `="0077123"`, "0077123"},
		{`"0077123"`, `'0077123`, "0077123"},
	} {
		s := mustLoad(t, withPassword(tc.toml+"\n[sip.callers]\nann = "+tc.toml), passwordRow+tc.cell)
		if s.SIP.Password != tc.want || s.SIP.Callers["ann"] != tc.want || s.NCS.Lines[0].Account.Password != tc.want {
			t.Errorf("%+v: read %q, %q and %q", tc, s.SIP.Password, s.SIP.Callers, s.NCS.Lines[0].Account.Password)
		}
		if printed, err := json.Marshal(s); err != nil || strings.Contains(string(printed), tc.want) || strings.Count(string(printed), hidden) != 3 {
			t.Errorf("%v: %s", err, printed)
		}
	}
	if s := mustLoad(t, withPassword(`{ file = "lines.csv" }`), "number,endpoint\n"); s.SIP.Password != "number,endpoint" {
		t.Errorf("a relative path gave %q", s.SIP.Password)
	}
}

func TestNoFaultQuotesASecret(t *testing.T) {
	check := func(toml, csv, where string) {
		t.Helper()
		_, err := load(t, toml, csv)
		faults, _ := errors.AsType[Faults](err)
		if len(faults) == 0 || !strings.Contains(faults[0].String(), where) {
			t.Errorf("%q, %q: got %v", toml, csv, err)
		}
		for _, f := range faults {
			if strings.Contains(f.Text, "Z") || strings.Contains(f.Text, "77") || strings.Contains(f.Text, "U+") {
				t.Error(f)
			}
		}
	}
	for _, value := range []string{
		`ZZ`, `"ZZ`, `"Z"Z"`, `"Z\Z"`, `“ZZ”`, `777`, `7e777`, `7777777777777777777777`, `7Z`, `tZ`, `-Z`, `7777-77-77`, `["ZZ"]`, `"Z\u0001"`,
		`{ env = "ZZ" }`, `{ file = "ZZ" }`, `{ ZZ = 1 }`, `{ env = "Z", file = "Z" }`, `{ env = ZZ }`, "\"Z\nZZ=\"",
	} {
		check(withPassword(value), oneLine, "tandem.toml:8: ")
	}
	check(strings.Replace(whole, "127.0.0.1:5080", "sip:ann:ZZ@example.net", 1), oneLine, "tandem.toml:5: ")
	for _, cell := range []string{"env:ZZ", "file:ZZ", "7.77E+17", "Z\x01", "Z,Z", `"ZZ`, "text:"} {
		check(whole, passwordRow+cell, "lines.csv:2: ")
	}
	check(whole, strings.TrimSuffix(passwordRow, ",")+"Z!Z", "lines.csv:2: address is wrong, and the row has 3 cells")
}
