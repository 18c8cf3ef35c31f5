package sipgohost

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/plugin"
)

// maxName keeps a display name from swelling a message.
const maxName = 100

// numberOf returns the number in a sip: or tel: URI, which the gateway has yet to check.
func numberOf(uri sip.Uri) string {
	user := uri.User
	if uri.Scheme == "tel" {
		user = strings.TrimPrefix(uri.String(), "tel:")
	}
	number, params := parameters(user)
	if context := params["phone-context"]; strings.HasPrefix(context, "+") && !strings.HasPrefix(number, "+") && len(number) > maxServiceCode {
		number = context + number // RFC 3966 5.1.5
	}
	if unescaped, err := url.PathUnescape(number); err == nil {
		return unescaped
	}
	return number
}

// maxServiceCode is the length of the longest number, such as 116123, that no prefix makes global.
const maxServiceCode = 6

// uriOf returns the URI of a number in a domain.
func uriOf(number string, domain sip.Uri) sip.Uri {
	uri := sip.Uri{Scheme: domain.Scheme, User: strings.ReplaceAll(url.PathEscape(number), "%2A", "*"), Host: domain.Host, Port: domain.Port}
	if strings.HasPrefix(number, "+") {
		uri.UriParams.Add("user", "phone")
	}
	return uri
}

func partyOf(name string, uri sip.Uri) plugin.Party {
	if strings.EqualFold(uri.User, "anonymous") || strings.EqualFold(uri.Host, "anonymous.invalid") {
		return plugin.Party{Private: true}
	}
	return plugin.Party{Number: numberOf(uri), Name: plain(unescape(name))}
}

// parseParty reads a name-addr with parameters. It also returns its URI and those parameters.
func parseParty(entry string) (party plugin.Party, uri sip.Uri, params map[string]string, ok bool) {
	address, params := parameters(entry)
	var ignored sip.HeaderParams
	name, err := sip.ParseAddressValue(address, &uri, &ignored)
	return partyOf(name, uri), uri, params, err == nil
}

func wantsPrivacy(m message, kinds ...string) bool {
	asked := strings.FieldsFunc(strings.ToLower(strings.Join(values(m, "Privacy"), ";")), func(r rune) bool { return r == ';' || r == ' ' })
	return slices.ContainsFunc(asked, func(kind string) bool { return slices.Contains(kinds, kind) })
}

func callerOf(r *request, trusted bool) plugin.Party {
	caller := partyOf(r.From().DisplayName, r.From().Address)
	caller.Private = caller.Private || wantsPrivacy(r, "id", "user", "header")
	if !trusted { // RFC 3325 5
		return caller
	}
	for _, entry := range values(r, "P-Asserted-Identity") { // a sip: URI, a tel: URI, or both
		if asserted, _, _, ok := parseParty(entry); ok && isNumber(asserted.Number) {
			caller.Number, caller.Name = asserted.Number, cmp.Or(asserted.Name, caller.Name)
			break
		}
	}
	return caller
}

func isNumber(s string) bool { return s != "" && strings.Trim(s, "+0123456789-.()") == "" }

func displayName(p plugin.Party) string {
	name := []rune(p.Name)
	return escape(string(name[:min(len(name), maxName)]))
}

// fromOf returns what anyone may see of a caller (RFC 3323 4.1.1.3).
func fromOf(p plugin.Party, domain sip.Uri) party {
	switch {
	case p.Private:
		return party{name: "Anonymous", uri: sip.Uri{Scheme: "sip", User: "anonymous", Host: "anonymous.invalid"}}
	case p.Number == "":
		return party{name: displayName(p), uri: sip.Uri{Scheme: "sip", User: "unavailable", Host: "unknown.invalid"}}
	}
	return party{name: displayName(p), uri: uriOf(p.Number, domain)}
}

// locationURI is what may stand between the brackets of a Geolocation header.
var locationURI = regexp.MustCompile(`^(?i:https?|sips?|pres):[!#-;=?-~]+$`)

// flagEmergency marks an emergency call, and says where its caller is.
func flagEmergency(invite *sip.Request, location string) {
	invite.AppendHeader(sip.NewHeader("Priority", "emergency"))
	switch {
	case locationURI.MatchString(location): // RFC 6442 4
		invite.AppendHeader(sip.NewHeader("Geolocation", "<"+location+">"))
		invite.AppendHeader(sip.NewHeader("Geolocation-Routing", "yes"))
	case location != "": // RFC 7315 5.4
		invite.AppendHeader(sip.NewHeader("P-Access-Network-Info", `GSTN;gstn-location="`+escape(plain(location))+`";network-provided`))
	}
}

// identify adds who is calling and who forwarded the call. Only a trusted peer learns what is private.
func identify(invite *sip.Request, setup plugin.Setup, domain sip.Uri, trusted bool) {
	if setup.Emergency {
		flagEmergency(invite, setup.Location)
	}
	if setup.From.Private {
		invite.AppendHeader(sip.NewHeader("Privacy", "id"))
	}
	if trusted && setup.From.Number != "" {
		asserted := sip.FromHeader{DisplayName: displayName(setup.From), Address: uriOf(setup.From.Number, domain)}
		invite.AppendHeader(sip.NewHeader("P-Asserted-Identity", asserted.Value()))
	}
	if len(setup.Diversions) == 0 {
		return
	}
	var diversions, history []string
	index, cause := "1", ""
	for _, d := range setup.Diversions {
		shown, private, privacy := d.By, "", "off"
		if shown.Private = d.By.Private && !trusted; d.By.Private {
			private, privacy = "?Privacy=history", "full"
		}
		uri, why := fromOf(shown, domain).uri, diversionCodeOf(d.Reason)
		diversions = append(diversions, fmt.Sprintf("<%s>;reason=%s;counter=1;privacy=%s", &uri, why.token, privacy))
		history = append(history, fmt.Sprintf("<%s%s%s>;index=%s", &uri, cause, private, index))
		index, cause = index+".1", ";cause="+why.cause
	}
	slices.Reverse(diversions) // the latest comes first (RFC 5806 4)
	history = append(history, fmt.Sprintf("<%s%s>;index=%s", &invite.To().Address, cause, index))
	invite.AppendHeader(sip.NewHeader("Diversion", strings.Join(diversions, ", ")))
	invite.AppendHeader(sip.NewHeader("History-Info", strings.Join(history, ", ")))
}

// A diversionCode is a reason with its names in Diversion (RFC 5806) and in History-Info (RFC 4458).
type diversionCode struct {
	reason       plugin.DiversionReason
	token, cause string
}

var diversionCodes = []diversionCode{
	{plugin.DivertedUnknown, "unknown", "404"},
	{plugin.DivertedOnBusy, "user-busy", "486"},
	{plugin.DivertedOnNoAnswer, "no-answer", "408"},
	{plugin.DivertedAlways, "unconditional", "302"},
	{plugin.DivertedByDeflection, "deflection", "487"},
	{plugin.DivertedByDeflection, "deflection", "480"},
	{plugin.DivertedOnUnreachable, "unavailable", "503"},
}

func findDiversionCode(match func(diversionCode) bool) diversionCode {
	return diversionCodes[max(slices.IndexFunc(diversionCodes, match), 0)]
}

func diversionCodeOf(reason plugin.DiversionReason) diversionCode {
	return findDiversionCode(func(c diversionCode) bool { return c.reason == reason })
}

// diversionsOf reads History-Info, or Diversion if that shows no forwarding.
func diversionsOf(r *request) (diversions []plugin.Diversion) {
	var previous plugin.Party
	for i, entry := range values(r, "History-Info") {
		target, uri, _, _ := parseParty(entry)
		// The cause stands on the entry that the call was sent to (RFC 7544 5).
		if cause, ok := param(uri.UriParams, "cause"); ok && i > 0 {
			code := findDiversionCode(func(c diversionCode) bool { return c.cause == cause })
			diversions = append(diversions, plugin.Diversion{By: previous, Reason: code.reason})
		}
		privacy, _ := param(uri.Headers, "Privacy")
		target.Private = target.Private || strings.EqualFold(privacy, "history") || wantsPrivacy(r, "history", "header")
		previous = target
	}
	if diversions != nil {
		return diversions
	}
	for _, entry := range slices.Backward(values(r, "Diversion")) {
		if by, _, params, ok := parseParty(entry); ok {
			by.Private = by.Private || params["privacy"] != "" && !strings.EqualFold(params["privacy"], "off")
			code := findDiversionCode(func(c diversionCode) bool { return strings.EqualFold(c.token, params["reason"]) })
			diversions = append(diversions, plugin.Diversion{By: by, Reason: code.reason})
		}
	}
	return diversions
}
