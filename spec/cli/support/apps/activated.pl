# A server for socket activation that answers one request at a time. Perl is on every Debian and macOS.
die "LISTEN_PID is not mine\n" unless $ENV{LISTEN_PID} == $$ && $ENV{LISTEN_FDS} == 1;
if (-e 'broken') { sleep 1; die "This release is broken.\n" }
open my $socket, '+<&=', 3 or die "$!\n";
my $stopping = 0;
$SIG{PIPE} = 'IGNORE';
until ($stopping) {
  $SIG{TERM} = sub { $stopping = 1; alarm 1 };
  accept my $client, $socket or next;
  my ($first, $line);
  $first //= $line while defined($line = <$client>) && $line =~ /\S/;
  my $status = $first && $first =~ m{/health} && -e "sick-$$" ? 500 : 200;
  print $client qq(HTTP/1.0 $status OK\r\n\r\n{"pid":$$});
}
