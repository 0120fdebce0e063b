# The relay runs one command for the host, with the console's echo off. It writes no file.
# The host fills in the words in capitals, and leaves out these comments.

for tool in TOOLS; do
	hash $tool 2>&- || { stty echo; exit; }
	printf READY
done

# The command comes first, as lines of data.
text=
while read -r word data && [ "$word" = ${#data} ]; do
	text=$text$data
	printf READY
done
[ "$word" = run ] || { stty echo; exit; }

# Descriptor 3 is the console. 4 and 5 are the command's stdout and stderr.
exec 3>&1
mark() { MARK >&4; MARK >&5; }

# feed gives the command its input, and does as the host says. Shells do not report a job that SIGPIPE has ended.
feed() {
	trap '' PIPE
	while read -r word data; do
		case $word in
		${#data}) printf "$data" 2>&-; printf READY >&3 ;;
		eof) exec >&- ;;
		quit) exit ;;
		abandon) mark ABANDONED ;;
		leave) stty echo >&3; kill -PIPE $$; kill -9 $$ 2>&-; exit ;;
		kill) stty echo >&3; kill -PIPE $$; kill -9 -$$ $$ 2>&-; exit ;;
		*) mark DAMAGED ;;
		esac
	done
}

start() {
	(exec sh -c "$(printf "$text")" 2>&5 3>&- 4>&- 5>&-)
	mark $?
}

# send puts a stream on the console as it comes, in the digits $1. After the mark, it drops what a daemon may still write.
send() {
	export LC_ALL=C
	last=
	while hex=$(printf %s $(dd bs=65536 count=1 2>&- | od -An -v -tx1)) && [ "$hex" ]; do
		printf %05x%s%05x ${#hex} $hex ${#hex} | tr 0-9a-f $1 >&3
		case $last$hex in *HEX??????*) break ;; esac
		last=$hex
	done
	exec 4<&0 2>&- 3>&-
	while read -r hex; do :; done <&4 &
}

{ { feed | start; } 4>&1 | send 'STDOUT'; } 5>&1 | send 'STDERR'
stty echo
