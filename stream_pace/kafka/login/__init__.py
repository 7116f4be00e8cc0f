"""How to log in: properties files, in kcat's style or Java's, and OAuth."""
